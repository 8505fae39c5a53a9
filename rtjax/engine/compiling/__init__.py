"""How programs are compiled for each device, and kept between processes."""
