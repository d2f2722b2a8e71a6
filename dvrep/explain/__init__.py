"""The numbers behind every picture. ``dvrep.plot`` and the report draw them; none needs matplotlib."""
