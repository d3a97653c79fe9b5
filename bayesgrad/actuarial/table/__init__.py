"""What a life table holds, and how one table is made from another."""
