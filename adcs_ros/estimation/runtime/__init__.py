"""Between Python and the compiled loop: the queue, its references and the look-ahead."""
