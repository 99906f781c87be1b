"""Least squares by marching, and the measurements that it takes."""
