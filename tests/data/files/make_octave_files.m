% Wrote octave_types.* and octave_binary.mat in Octave 7.3. The name of the author's account was
% then replaced in their headers, and octave_types.h5 was compressed with gzip.
H = [1 0.5 -3; 0.25 2 4];
C = H + 1i * fliplr(H);
pages = reshape(1:12, 2, 3, 2) * (1 + 1i);
diagonal = 2i * eye(2, 3);
permutation = eye(3)(:, [2 3 1]);
thin = sparse([1 0 0.5i; 0 2 0]);
zero = sparse(2, 3);
steps = 0:0.1:0.3;
down = 5:-2:0;
found = find([0 1 1]);
scalar = 1 - 2i;
small = int8([1 -2 3; 4 5 6]);
short = single(H);
mask = H > 0;
special = [Inf NA];
empty = [];
note = "# name: fake\n# type: scalar\n1";
users = {H, C(1, :)};
many = num2cell(1:11);
run.inner.H = H;
run.title = ['ab'; 'cd'];
trace = struct('csi', {H, 2 * H});
global shared
shared = [1 2];
save -hdf5 octave_types.h5
f = @(x) x + scalar;
save -text octave_types.txt
save -v7 octave_types.mat H thin zero users trace note
save -binary octave_binary.mat H

% Octave misstates the length of a matrix of three or four characters, and of all around it.
H = [1 0.5 -3; 0.25 2 4]; letters = ["ab"; "cd"]; none = struct("a", {});
inside.letters = letters; inside.H = H; mixed = {letters, {letters}, H};
save -v6 octave_characters_v6.mat letters inside mixed none H
save -v7 octave_characters_v7.mat letters inside mixed none H
save -hdf5 octave_empty_struct.h5 none H
gzip("octave_empty_struct.h5"); delete("octave_empty_struct.h5");
