"""A whole grid: its file, its sequence networks and faults on them."""

from relaying.network.file import Network, load_network, save_network, validate_network

__all__ = ["Network", "load_network", "save_network", "validate_network"]
