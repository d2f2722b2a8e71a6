"""The figures of Zhang and Ting, "Voronoi Histograms for Adaptive Vectorization of Expected
Persistence Diagrams". "Proteins" is their set of 99, not our 14."""

# Vrep, Vrep_d; then image, silhouette and landscape, each on the plain diagram and on the EPD.
ACCURACY = {
    "Proteins": (0.985, 0.985, 0.955, 0.79, 0.88, 0.85, 0.97, 0.95),
    "CAD": (0.931, 0.9, None, 0.911, None, 0.897, None, 0.901),
    "CAD 0.01": (0.912, 0.9, None, 0.911, None, 0.881, None, 0.9),
    "CAD 0.05": (0.923, 0.904, None, 0.9, None, 0.885, None, 0.9),
    "Beef": (0.5, 0.483, 0.367, 0.358, 0.283, 0.333, 0.317, 0.317),
    "BirdChicken": (0.963, 0.963, 0.763, 0.838, 0.875, 0.875, 0.875, 0.875),
    "DistalPhalanxTW": (0.776, 0.767, 0.64, 0.742, 0.69, 0.704, 0.65, 0.65),
    "Earthquakes": (0.825, 0.824, 0.808, 0.801, 0.794, 0.781, 0.805, 0.805),
    "ECG200": (0.85, 0.823, 0.685, 0.808, 0.728, 0.795, 0.725, 0.725),
}
# Support, persistence-weighted and uniform codebooks, for Vrep and then Vrep_d.
ABLATION = {
    "Proteins": (0.985, 0.92, 0.78, 0.985, 0.93, 0.665),
    "CAD": (0.931, 0.969, 0.935, 0.9, 0.961, 0.877),
    "CAD 0.01": (0.912, 0.946, 0.904, 0.9, 0.935, 0.9),
    "CAD 0.05": (0.923, 0.942, 0.908, 0.904, 0.931, 0.896),
    "Beef": (0.5, 0.583, 0.517, 0.483, 0.558, 0.467),
    "BirdChicken": (0.963, 0.938, 0.925, 0.963, 0.95, 0.95),
    "DistalPhalanxTW": (0.776, 0.756, 0.757, 0.767, 0.756, 0.735),
    "Earthquakes": (0.825, 0.814, 0.823, 0.824, 0.812, 0.818),
    "ECG200": (0.85, 0.828, 0.83, 0.823, 0.81, 0.835),
}
# Betti and Euler curves, each on the plain diagram and on the EPD.
CURVES = {
    "Proteins": (0.95, 0.89, 0.21, 0.93),
    "CAD": (None, 0.9, None, 0.91),
    "CAD 0.01": (None, 0.9, None, 0.9),
    "CAD 0.05": (None, 0.88, None, 0.9),
    "Beef": (0.37, 0.38, 0.37, 0.5),
    "BirdChicken": (0.96, 0.9, 0.91, 0.9),
    "DistalPhalanxTW": (0.74, 0.73, 0.74, 0.74),
    "Earthquakes": (0.78, 0.79, 0.78, 0.77),
    "ECG200": (0.78, 0.75, 0.83, 0.81),
}
# Vrep, Vrep_d; then weighted Gaussian and sliced Wasserstein, on the plain diagram and the EPD.
KERNELS_H0 = {
    "Proteins": (0.975, 0.975, 0.88, 0.895, 0.955, 0.865),
    "CAD": (0.846, 0.823, None, 0.912, None, 0.785),
    "CAD 0.01": (0.835, 0.827, None, 0.9, None, 0.785),
    "CAD 0.05": (0.838, 0.842, None, 0.877, None, 0.662),
    "Beef": (0.483, 0.5, 0.25, 0.408, 0.267, 0.15),
    "BirdChicken": (0.938, 0.938, 0.938, 0.938, 0.888, 0.9),
    "DistalPhalanxTW": (0.646, 0.642, 0.693, 0.737, 0.744, 0.75),
    "Earthquakes": (0.809, 0.786, 0.803, 0.787, 0.803, 0.803),
    "ECG200": (0.758, 0.753, 0.68, 0.74, 0.807, 0.798),
}
# The same in H1.
KERNELS_H1 = {
    "Proteins": (0.915, 0.895, 0.91, 0.33, 0.52, 0.165),
    "CAD": (0.877, 0.865, None, 0.919, None, 0.888),
    "CAD 0.01": (0.846, 0.838, None, 0.919, None, 0.9),
    "CAD 0.05": (0.858, 0.846, None, 0.896, None, 0.888),
    "Beef": (0.55, 0.517, 0.367, 0.3, 0.275, 0.067),
    "BirdChicken": (0.963, 0.975, 0.85, 0.85, 0.9, 0.9),
    "DistalPhalanxTW": (0.756, 0.751, 0.589, 0.713, 0.771, 0.723),
    "Earthquakes": (0.78, 0.783, 0.745, 0.808, 0.803, 0.803),
    "ECG200": (0.79, 0.813, 0.675, 0.717, 0.813, 0.7),
}
CALINSKI_HARABASZ = {"Vrep": 1751, "Vrep_d": 1702, "image": 569, "silhouette": 1497, "landscape": 1655}
# Spearman's rho and Kendall's tau for the coarse shift, the within-cell shift and the change of shape.
CORRELATIONS = {
    "Vrep, sampled": ((0.992, 0.920), (0.989, 0.909), (0.982, 0.887)),
    "Vrep_d, sampled": ((0.989, 0.910), (0.989, 0.909), (0.983, 0.890)),
    "Vrep, quantized": ((0.993, 0.922), (0.985, 0.895), (0.970, 0.850)),
    "Vrep_d, quantized": ((0.992, 0.918), (0.986, 0.898), (0.970, 0.850)),
    "Vrep, ATOL centres": ((0.969, 0.844), (0.941, 0.796), (0.948, 0.800)),
    "Vrep_d, ATOL centres": ((0.962, 0.829), (0.945, 0.806), (0.943, 0.793)),
    "image": ((0.987, 0.899), (0.991, 0.918), (0.980, 0.875)),
    "silhouette": ((0.907, 0.731), (0.978, 0.875), (0.875, 0.687)),
    "landscape": ((0.896, 0.719), (0.661, 0.471), (0.904, 0.727)),
}
