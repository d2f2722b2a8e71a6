"""The colours that plots and the report share."""

CLASSES = (
    *("#2f6db5", "#e8871e", "#2a9d68", "#d1434b", "#8560b8", "#8c5a3c"),
    *("#e377b5", "#a8a818", "#22b5cc", "#1d2b53", "#7fcf7a", "#f2c14e"),
)
GREYS = ("#b9bec6", "#70757d")  # Pooled classes, and no label.
ORDERED = ("#46217a", "#3a5ea0", "#21918c", "#62bf5a", "#e0b814")

# Evenly spaced stops of a colour scale.
MASS = ("#f4f8fb", "#bfe0e6", "#63b5cb", "#2f7ab8", "#27408f", "#151447")
STRENGTH = ("#f6f3ea", "#fbe0a0", "#f6a24f", "#dc4f3c", "#931c50", "#3d0f45")
SIGNED = ("#17407f", "#3f83bd", "#a3c9e2", "#f1f0ee", "#f4b596", "#d55b48", "#8a1228")

BELOW_DIAGONAL = "#eceef1"
INK = "#333a44"
