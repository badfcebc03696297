"""All that touches Sionna RT: loading it on a device, its scene and its field computation."""
