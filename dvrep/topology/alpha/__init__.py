"""dvrep's own kernel for the alpha filtration in up to three coordinates. docs/kernels.md gives the reasoning."""
