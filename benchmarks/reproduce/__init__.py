"""The experiments of Zhang and Ting, and those of our own recipes. Run: python -m benchmarks.reproduce"""
