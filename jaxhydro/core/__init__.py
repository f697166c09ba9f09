"""What a model, a block, a stream of noise and a consumer are, in pure JAX."""
