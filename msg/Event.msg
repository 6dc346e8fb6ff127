# Something that happened at header.stamp, or a person's note.

std_msgs/Header header
string text
bool is_fault
