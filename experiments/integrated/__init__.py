"""Integrated population models with year effects (Schaub and Kéry 2022), and a panel that shares them."""
