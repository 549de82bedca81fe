"""Switching orders, with each step checked in AC."""
