"""From rays to a plane, from planes to rows, and from rows to G and its error bars."""
