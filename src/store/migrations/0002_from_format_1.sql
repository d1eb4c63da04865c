-- Runs after the migrations, and only on a database that had format 1: nobody there has agreed to deletion.
INSERT INTO retention (id, state, inactive_days) VALUES (1, 'undecided', 183);
