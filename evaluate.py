"""The same as `irs-evaluate`. The settings are in conf/evaluate.yaml; --help lists them."""

from irs_torch._harness.launch import evaluate

if __name__ == "__main__":
    evaluate()
