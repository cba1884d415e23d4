"""The mathematics: arrays in, records out. No pandas and no printing."""
