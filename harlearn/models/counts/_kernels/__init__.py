"""The compiled parts of count models. Tables here are sites x rows."""
