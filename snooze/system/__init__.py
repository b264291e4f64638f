"""Atomic files, threads, workers and the allocator."""
