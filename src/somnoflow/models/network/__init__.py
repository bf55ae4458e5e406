"""The neural stager. Only training it needs PyTorch."""
