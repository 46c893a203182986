"""Studies made of many runs of the main job: tuning path counts, and comparing methods."""
