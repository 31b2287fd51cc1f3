"""The capital pack of a job."""
