"""What every package uses: arrays, checks, kernels, threads, memory and communication."""
