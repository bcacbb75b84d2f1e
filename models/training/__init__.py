"""Training and calibrating the learned schemes. Only the modules that fit a model import torch or scikit-learn."""
