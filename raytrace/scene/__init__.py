"""From building prisms to a scene folder that Sionna opens. Nothing here imports Sionna."""
