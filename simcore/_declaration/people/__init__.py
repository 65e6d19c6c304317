"""Models of people: who they are, whom they meet, and what follows when something happens."""
