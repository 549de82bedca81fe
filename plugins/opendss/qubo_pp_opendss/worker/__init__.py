"""What runs in the worker process, which alone imports OpenDSS."""
