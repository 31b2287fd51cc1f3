"""The loss curve and the contributions of a capital job."""
