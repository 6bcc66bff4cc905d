"""The batch engine: one sparse factorisation, and many slots side by side in SIMD lanes."""
