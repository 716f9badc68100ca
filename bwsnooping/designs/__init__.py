"""Research designs: data in, a Band out."""
