"""Link state: what a node tells the others about its links, and what it believes of theirs."""
