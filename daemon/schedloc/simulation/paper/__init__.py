"""The paper's experiments: `experiments` runs them, and `findings` says what they measure."""
