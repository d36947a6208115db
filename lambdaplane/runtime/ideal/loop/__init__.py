"""The compiled twin of `Provisioner`, `Book` and the built-in policies. A seeded test holds it to them."""
