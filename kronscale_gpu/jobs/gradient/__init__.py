"""The gradient of P_n."""
