"""What Malhotra's algorithms share: sub-aggregators, their consensus, and priority orders."""
