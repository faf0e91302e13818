/* Give /out to the calling user if it is empty and belongs to root.
 *
 * That is how Docker leaves the folder of `-v "$PWD/out:/out"` when it has to create it, and the
 * image's user could not write there. This program is setuid, so it takes no input, and it leaves
 * alone a folder that holds anything or belongs to anyone else. */
#include <dirent.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int main(void) {
    struct stat status;
    int out = open("/out", O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    if (out < 0 || fstat(out, &status) != 0 || status.st_uid != 0) return 1;

    DIR *listing = fdopendir(out);
    if (!listing) return 1;
    for (struct dirent *entry; (entry = readdir(listing));)
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0) return 1;

    return fchown(out, getuid(), getgid()) != 0;
}
