"""dvrep's own kernel for Rips H0 and H1 over Z/2. docs/kernels.md gives the reasoning."""
