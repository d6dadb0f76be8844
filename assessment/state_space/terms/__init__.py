"""The terms of the state-space model's density. Each module has a `Term`, which `likelihood.TERMS` lists."""
