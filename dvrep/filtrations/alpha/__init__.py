"""dvrep's own kernel for the alpha filtration in up to three coordinates. See docs/kernels.md."""
