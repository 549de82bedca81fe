"""Graphs, spanning trees, chains and faces. Nothing here knows about losses or QUBOs."""
