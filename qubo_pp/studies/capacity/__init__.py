"""Hosting capacity: how large a new plant may be, today and with switching."""
