"""Statistical channel models. `model.Model` is the way in."""
