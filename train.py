"""The same as `irs-train`. The settings are in conf/train.yaml; --help lists them."""

from irs_torch._harness.launch import train

if __name__ == "__main__":
    train()
