"""A network of real motes in one process. It owns the truth and the ether, and holds no filter logic."""
