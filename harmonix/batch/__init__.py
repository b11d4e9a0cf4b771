"""Running analyses over folders of recordings, unattended: only new work, and only new complaints."""
