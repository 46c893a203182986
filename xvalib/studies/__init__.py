"""Studies made of many runs of the main job: tuning path counts, comparing methods, and sensitivities."""
