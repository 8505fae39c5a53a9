"""From R to the infections, in two forms behind the interface `renewal.Infections`."""
