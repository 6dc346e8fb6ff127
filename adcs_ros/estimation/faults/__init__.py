"""What is done about bad samples, faulty sensors and a filter that has gone astray."""
