"""The public name of the bag writer."""

from kalman_estimator.offline.bags.writer import write_bag

__all__ = ["write_bag"]
