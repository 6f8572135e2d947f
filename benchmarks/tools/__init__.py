"""What the benchmarks and the tests measure with: generators, measures, rivals and simulated users."""
