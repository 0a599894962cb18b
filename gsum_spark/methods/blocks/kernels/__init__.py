"""The arithmetic of the block models. Every cost is in nats."""
