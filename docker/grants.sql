-- What the lab's owner needs: its one schema, and the right to make and list the lab's accounts.
GRANT ALL ON `lab\_batjoint`.* TO 'batjoint'@'%' WITH GRANT OPTION;
GRANT CREATE USER ON *.* TO 'batjoint'@'%';
GRANT SELECT ON mysql.db TO 'batjoint'@'%';
