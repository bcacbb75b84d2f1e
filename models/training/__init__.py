"""Training and calibrating the learned schemes. Importing this loads torch and scikit-learn."""

from models.training.ablation import ablate
from models.training.pipeline import train

__all__ = ["ablate", "train"]
