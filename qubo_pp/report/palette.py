"""The colours of the page and the figure, and what the marks on a drawing mean.

The hues are Okabe and Ito's, which stay apart for colour-blind readers. Shapes differ as well.
"""

COLOURS = {
    "ink": "#1c2733",
    "wire": "#66727f",
    "before": "#66727f",
    "after": "#0072b2",
    "closing": "#0072b2",
    "opening": "#d55e00",
    "rerouted": "#f6dd8f",
    "dead": "#c4cbd3",
    "limit": "#a8327d",
    "schedule": "#009e73",
}
# Paul Tol's muted scheme, apart from the hues that mark changes.
FEEDER_COLOURS = (
    "#332288",
    "#44aa99",
    "#cc6677",
    "#999933",
    "#882255",
    "#5fb0d8",
    "#117733",
    "#8a6d3b",
)
# From little room to much: the darker part of Matplotlib's plasma, which reads in grey too.
CAPACITY_COLOURS = ("#f0a30a", "#e56b5d", "#bf3984", "#7e03a8", "#0d0887")
MARK_MEANINGS = {
    "source": "Source",
    "transformer": "Transformer",
    "stays_open": "Stays open",
    "to_close": "Open, to close",
    "closed": "Closed",
    "opened": "Opened",
    "continues": "Continues elsewhere",
    "violation": "Limit broken",
    "faulted": "Out of service",
    "unsupplied": "Load without supply",
    "weak_spot": "Outage that loses load",
    "plant": "New plant",
}
STROKE_MEANINGS = {"rerouted": "Fed from the other end", "dead": "Without supply"}
