"""Many runs: grids and searches, where they run, and how they rank."""
