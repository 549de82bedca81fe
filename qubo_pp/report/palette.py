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
    "limit": "#a8327d",
    "schedule": "#009e73",
}
MARK_MEANINGS = {
    "source": "Source",
    "transformer": "Transformer",
    "stays_open": "Stays open",
    "to_close": "Open, to close",
    "closed": "Closed",
    "opened": "Opened",
    "violation": "Limit broken",
}
REROUTED_MEANING = "Fed from the other end"
